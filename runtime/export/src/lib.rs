//! Sends a plant's alarms and history on: by mail, by webhook, and to PostgreSQL.

#[cfg(feature = "notify")]
mod notify;
pub mod outbox;
#[cfg(feature = "postgres")]
mod postgres;

#[cfg(feature = "notify")]
pub use notify::{Delivery, Letter, Notifier, Rejection};
#[cfg(feature = "postgres")]
pub use postgres::{Destination, Forwarded, Forwarder};

use vigia_engine::Extensions;

/// Offers `<postgres>`, `<mail>` and `<webhook>` as servers, as far as this build has them.
pub fn register(extensions: &mut Extensions) {
    #[cfg(feature = "postgres")]
    extensions.add_service("postgres", |node, _| postgres::Config::read(node));
    #[cfg(feature = "notify")]
    extensions.add_service("mail", |node, _| notify::Config::read_mail(node));
    #[cfg(feature = "notify")]
    extensions.add_service("webhook", |node, _| notify::Config::read_webhook(node));
    #[cfg(not(feature = "postgres"))]
    extensions.omitted_services.push("postgres");
    #[cfg(not(feature = "notify"))]
    extensions.omitted_services.extend(["mail", "webhook"]);
}
