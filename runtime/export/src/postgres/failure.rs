//! What can go wrong with a request to PostgreSQL, sorted by what must be done about it.

use std::fmt;
use std::time::Duration;
use tokio_postgres::error::SqlState;
use vigia_access::tls;

/// How long one request may take.
const PATIENCE: Duration = Duration::from_secs(30);
/// The classes of error that one row can cause: its data, a constraint, a view's check, its size, and a trigger.
const ROW_CLASSES: [&str; 5] = ["22", "23", "44", "54", "P0"];
/// Our columns that may be null. A null in any other is in a column that was added, and every row has it.
const OPTIONAL_COLUMNS: [&str; 5] = ["value", "text", "tag", "area", "by_user"];

pub enum Failure {
    /// No answer came in time. A smaller request may get one.
    Slow,
    /// PostgreSQL will never take something in the request.
    Refused(String),
    /// Anything else, with its cure. The same request may work later.
    Outage(String),
}

impl From<String> for Failure {
    fn from(why: String) -> Self {
        Self::Outage(why)
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(why) = tls::distrust(&error) {
            return Self::Outage(why);
        }
        if let Some(said) = error.as_db_error() {
            let lacks_a_column = *said.code() == SqlState::NOT_NULL_VIOLATION
                && !said.column().is_some_and(|column| OPTIONAL_COLUMNS.contains(&column));
            let is_of_a_row = ROW_CLASSES.iter().any(|class| said.code().code().starts_with(class));
            if is_of_a_row && !lacks_a_column {
                return Self::Refused(said.message().into());
            } else if *said.code() == SqlState::QUERY_CANCELED {
                return Self::Slow;
            }
        }
        // The crate keeps the server's own words among the causes.
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        let causes: Vec<String> = causes.map(ToString::to_string).collect();
        Self::Outage(format!(
            "{}; check PostgreSQL and the login, while the data waits here",
            causes.join(": ")
        ))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Slow => f.write_str(
                "PostgreSQL gave no answer in time; check it and the line, while smaller lots are tried",
            ),
            Self::Refused(why) => write!(f, "PostgreSQL refused a request: {why}; check its tables"),
            Self::Outage(why) => f.write_str(why),
        }
    }
}

/// Waits for one request's answer.
pub async fn patiently<T>(
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, Failure> {
    match tokio::time::timeout(PATIENCE, request).await {
        Ok(answer) => Ok(answer?),
        Err(_) => Err(Failure::Slow),
    }
}
