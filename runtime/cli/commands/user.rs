//! `vigia user`.

use super::{Outcome, PlantFile, print};
use std::io::{BufRead, IsTerminal, Read};
use std::path::PathBuf;
use vigia_access::accounts::{Account, Accounts};
use vigia_core::command::{ROLES, Role};
use vigia_core::plant::no_such;

#[derive(clap::Args)]
pub struct Arguments {
    /// The descriptor, or the plant's folder [default: config/plant.xml]
    #[arg(long, value_name = "FILE", global = true)]
    plant: Option<PathBuf>,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Args)]
struct Grant {
    name: String,
    /// viewer, operator or engineer
    #[arg(long, value_parser = role)]
    role: Role,
    /// An area in which it may command; give it again for more [default: all]
    #[arg(long, value_name = "AREA")]
    area: Vec<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Makes an account. The password is asked for, or read from standard input
    Add(Grant),
    /// Makes an account for a program, or renews its token, and prints the token
    Token(Grant),
    /// Changes an account's role and areas
    Set(Grant),
    /// Changes an account's password
    Password { name: String },
    /// Removes an account
    Remove { name: String },
    /// Lists the accounts
    List,
}

fn role(text: &str) -> Result<Role, String> {
    ROLES
        .iter()
        .find(|known| known.0 == text)
        .map(|known| known.1)
        .ok_or_else(|| "the roles are viewer, operator and engineer".into())
}

fn new_password() -> Outcome<String> {
    if !std::io::stdin().is_terminal() {
        return Ok(std::io::stdin()
            .lock()
            .take(1024)
            .lines()
            .next()
            .transpose()?
            .unwrap_or_default());
    }
    let password = rpassword::prompt_password("Password: ")?;
    if password != rpassword::prompt_password("Again: ")? {
        return Err("the two differ, so nothing was changed".to_owned().into());
    }
    Ok(password)
}

pub fn run(arguments: Arguments) -> Outcome {
    let plant = PlantFile { file: arguments.plant }.load()?.plant;
    let file = &plant
        .access
        .as_ref()
        .ok_or("this plant has no accounts; add <accounts/> to its descriptor".to_owned())?
        .file;
    let mut accounts = Accounts::load(file)?;
    let find = |name: &str| {
        accounts.users.iter().position(|account| account.name == name).ok_or_else(|| {
            no_such("user", name, accounts.users.iter().map(|account| &*account.name))
        })
    };
    if let Action::Add(grant) | Action::Set(grant) | Action::Token(grant) = &arguments.action {
        let areas = || {
            plant
                .tags
                .iter()
                .map(|tag| &*tag.details.area)
                .chain(plant.alarms.iter().map(|alarm| &*alarm.rule.options.area))
                .chain(plant.jobs.iter().map(|job| &*job.area))
                .filter(|area| !area.is_empty())
        };
        if let Some(unknown) = grant.area.iter().find(|area| areas().all(|known| known != *area)) {
            super::tell(&format!("warning: {}", no_such("area", unknown, areas())));
        }
    }
    let done = match arguments.action {
        Action::List => {
            let line = |account: &Account| {
                format!(
                    "{}  {}  {}\n",
                    account.name,
                    account.role,
                    if account.areas.is_empty() {
                        "all areas".into()
                    } else {
                        account.areas.join(", ")
                    }
                )
            };
            return print(&accounts.users.iter().map(line).collect::<String>());
        }
        Action::Add(Grant { name, .. }) if find(&name).is_ok() => {
            return Err(format!(
                "user \"{name}\" exists; `vigia user set` and `vigia user password` change it"
            )
            .into());
        }
        Action::Add(Grant { name, role, area }) => {
            let mut account = Account::new(&name, role, area)?;
            account.set_password(&new_password()?)?;
            accounts.users.push(account);
            format!("added {name}")
        }
        Action::Set(Grant { name, role, area }) => {
            let index = find(&name)?;
            (accounts.users[index].role, accounts.users[index].areas) = (role.name().into(), area);
            format!("changed {name}")
        }
        Action::Token(Grant { name, role, area }) => {
            let index = find(&name).unwrap_or(accounts.users.len());
            accounts.users.extend((index == accounts.users.len()).then_some(Account::new(
                &name,
                role,
                area.clone(),
            )?));
            (accounts.users[index].role, accounts.users[index].areas) = (role.name().into(), area);
            accounts.users[index].issue_token()?
        }
        Action::Password { name } => {
            let index = find(&name)?;
            accounts.users[index].set_password(&new_password()?)?;
            format!("changed the password of {name}")
        }
        Action::Remove { name } => {
            let index = find(&name)?;
            format!("removed {}", accounts.users.remove(index).name)
        }
    };
    accounts.save(file)?;
    print(&format!("{done}\n"))
}
