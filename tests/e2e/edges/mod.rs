//! Where two features meet: a stop or a reload in the middle of something, a closed port, a full list.

mod buttons;
mod pci;
mod reloads;
mod web_tls;
