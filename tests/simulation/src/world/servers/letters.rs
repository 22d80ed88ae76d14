//! The webhook's receiver, and the mail server.

use super::{CHOOSY_LIMIT, World};
use crate::design::{MAILBOXES, Server};
use crate::history::{Mailbox, Sink};
use crate::oracle::{Oracle, Receiver};
use vigia_export::{Delivery, Letter, Rejection, outbox::ServerReport};

fn mail(letter: &Letter, mailboxes: &[Mailbox], oracle: &mut Oracle) -> Delivery {
    let mut is_taken = false;
    let mut rejections = Vec::new();
    for (index, address) in MAILBOXES.into_iter().enumerate() {
        if letter.only_to.is_some_and(|only| only != address) {
            continue;
        }
        let answer = mailboxes[index];
        match answer {
            Mailbox::Takes => {
                oracle.delivered(Receiver::Mailbox(index), letter.events, letter.omitted);
                is_taken = true;
                continue;
            }
            Mailbox::PutsOff => oracle.count("mails put off for one address"),
            Mailbox::Refuses => {
                oracle.refused(Receiver::Mailbox(index), letter.events, letter.omitted)
            }
        }
        let is_final = answer == Mailbox::Refuses;
        rejections.push(Rejection {
            address: address.into(),
            why: format!("{answer:?}"),
            is_final,
        });
    }
    if rejections.is_empty() { Delivery::Taken } else { Delivery::Partly { is_taken, rejections } }
}

impl World {
    pub(super) fn notify(&mut self, server: Server) -> ServerReport {
        let servers = self.process.as_mut().map(|process| &mut process.servers);
        let Some(notifier) = servers.and_then(|servers| servers.notifiers.get_mut(&server)) else {
            return ServerReport::default();
        };
        let sink = self.outside.sink(server);
        let not_reached = Delivery::NotReached { why: "the connection broke".into(), wait: None };
        notifier.step("Plant", self.now, |letter| {
            let size: usize = letter.events.iter().map(|event| event.to_string().len()).sum();
            if sink == Sink::IsDown || self.disk.has_killed() {
                return not_reached.clone();
            } else if matches!(sink, Sink::IsChoosy | Sink::IsTouchy) && size > CHOOSY_LIMIT {
                return Delivery::Refused("it is too long".into());
            }
            let delivery = if server == Server::Mail {
                mail(letter, &self.outside.mailboxes, &mut self.oracle)
            } else {
                self.oracle.delivered(Receiver::Webhook, letter.events, letter.omitted);
                Delivery::Taken
            };
            if sink == Sink::IsMute { not_reached.clone() } else { delivery }
        })
    }
}
