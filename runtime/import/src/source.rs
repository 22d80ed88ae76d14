//! Reading ESSA's and Qt's elements, and noting what is left behind.

use std::cell::RefCell;
use vigia_core::diagnostic::one_line;
use vigia_descriptor::xml::Element;

/// An element of an ESSA project. Its names may be in any case.
#[derive(Clone, Copy)]
pub(super) struct Item<'a>(pub &'a Element<'a>);

impl<'a> Item<'a> {
    pub fn is(self, name: &str) -> bool {
        self.0.name.eq_ignore_ascii_case(name)
    }

    pub fn all(self) -> impl Iterator<Item = Self> {
        self.0.children.iter().map(Item)
    }

    pub fn children(self, name: &'static str) -> impl Iterator<Item = Self> {
        self.all().filter(move |child| child.is(name))
    }

    pub fn child(self, name: &'static str) -> Option<Self> {
        self.children(name).next()
    }

    pub fn text(self) -> &'a str {
        self.0.text.as_ref().map_or("", |text| text.0.trim())
    }

    /// An attribute, or the text of a child, unless it is empty.
    pub fn field(self, name: &'static str) -> Option<&'a str> {
        let attribute =
            self.0.attributes.iter().find(|given| given.name.eq_ignore_ascii_case(name));
        let text = attribute.map(|given| given.value.trim()).or(self.child(name).map(Self::text));
        text.filter(|text| !text.is_empty())
    }

    pub fn flag(self, name: &'static str) -> Option<bool> {
        self.field(name).and_then(|text| vigia_descriptor::FromAttribute::from_attribute(text).ok())
    }
}

pub(super) fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|x: &f64| x.is_finite())
}

/// What could not be carried over, or behaves differently now.
#[derive(Default)]
pub(super) struct Notes<'a>(RefCell<Vec<(Item<'a>, String)>>);

impl<'a> Notes<'a> {
    pub fn add(&self, about: Item<'a>, text: impl Into<String>) {
        self.0.borrow_mut().push((about, text.into()));
    }

    pub fn append(&self, more: Self) {
        self.0.borrow_mut().extend(more.0.into_inner());
    }

    /// Notes each child that is not one of the `known`, which has spaces between its names.
    pub fn add_unknown(&self, parent: Item<'a>, known: &str) {
        for child in parent.all().filter(|child| !known.split(' ').any(|name| child.is(name))) {
            let (name, parent) = (child.0.name, parent.0.name);
            self.add(child, format!("<{name}> is left out: ESSA has none in <{parent}>"));
        }
    }

    /// One line each, in the order of the files.
    pub fn lines(self) -> Vec<String> {
        let place = |(item, text): (Item, String)| (item.0.locate(item.0.name), text);
        let mut notes: Vec<_> = self.0.into_inner().into_iter().map(place).collect();
        notes.sort_by_key(|(at, _)| (std::cmp::Reverse(at.file.path.clone()), at.span.start));
        let line = |(at, text): (vigia_core::diagnostic::Location, String)| {
            let name = at.file.path.file_name().unwrap_or_default().display();
            one_line(&format!("{name}:{}: {text}", at.line()))
        };
        notes.into_iter().map(line).collect()
    }
}
