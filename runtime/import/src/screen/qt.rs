//! A Qt Designer form as a flat list of widgets, each with its place on the window.

use crate::source::{Item, Notes, number};

const MAX_WIDGETS: usize = 2000;
/// The shell has its own.
const CHROME: [&str; 4] = ["QMenuBar", "QStatusBar", "QToolBar", "QMenu"];
const PAGED: [&str; 3] = ["QTabWidget", "QStackedWidget", "QToolBox"];

/// A start and an end, across and down.
pub(super) type Area = [[f64; 2]; 2];

pub(super) struct Widget<'a> {
    pub item: Item<'a>,
    pub class: &'a str,
    pub name: &'a str,
    pub area: Area,
}

fn property<'a>(item: Item<'a>, name: &str) -> Option<Item<'a>> {
    // ESSA's widgets spell one property as Maximum_Value, MaximumValue and so on.
    let is_it = |given: &str| given.replace('_', "").eq_ignore_ascii_case(name);
    item.children("property").find(|given| given.field("name").is_some_and(is_it))?.all().next()
}

impl<'a> Widget<'a> {
    pub fn property(&self, name: &str) -> Option<Item<'a>> {
        property(self.item, name)
    }

    pub fn text(&self, name: &str) -> Option<&'a str> {
        self.property(name).map(Item::text)
    }

    /// The first of these properties that it has.
    pub fn number(&self, names: &[&str]) -> Option<f64> {
        names.iter().find_map(|name| number(self.text(name)?)).filter(|x| x.abs() < 1e30)
    }

    pub fn says(&self, name: &str, word: &str) -> bool {
        self.text(name).is_some_and(|text| text.contains(word))
    }

    /// The texts of a combo box.
    pub fn options(&self) -> impl Iterator<Item = &'a str> {
        self.item.children("item").filter_map(|option| property(option, "text")).map(Item::text)
    }
}

/// Where a widget says that it is, inside a parent that begins at `origin`.
fn geometry(item: Item, origin: [f64; 2]) -> Option<Area> {
    let rect = property(item, "geometry")?;
    let length = |name| rect.field(name).and_then(number).unwrap_or(0.0).round().clamp(-1e4, 1e4);
    let [x, y] = [origin[0] + length("x"), origin[1] + length("y")];
    Some([[x, x + length("width")], [y, y + length("height")]])
}

pub(crate) struct Form<'a> {
    pub(super) root: Item<'a>,
    pub(super) size: [f64; 2],
    pub(super) widgets: Vec<Widget<'a>>,
}

impl<'a> Form<'a> {
    pub fn read(root: Item<'a>, notes: &Notes<'a>) -> Result<Self, String> {
        let window = root.child("widget").ok_or("its file has no <widget>")?;
        let extent =
            |item| geometry(item, [0.0; 2]).map(|area| area.map(|[start, end]| end - start));
        let [width, height] = extent(window).unwrap_or(super::ROOM);
        let menu = window.children("widget").find(|child| child.field("class") == Some("QMenuBar"));
        let size =
            [width.max(1.0), (height - menu.and_then(extent).map_or(0.0, |size| size[1])).max(1.0)];
        let mut form = Self { root, size, widgets: Vec::new() };
        form.fill(window, size.map(|length| [0.0, length]), notes);
        if form.widgets.len() > MAX_WIDGETS {
            return Err(format!("it has more than {MAX_WIDGETS} widgets"));
        }
        Ok(form)
    }

    pub fn has_widget(&self, name: &str) -> bool {
        self.widgets.iter().any(|widget| widget.name == name)
    }

    /// Whether the file has a widget of this name, even one that is not drawn.
    pub fn mentions(&self, name: &str) -> bool {
        fn search(item: Item, name: &str) -> bool {
            (item.is("widget") && item.field("name") == Some(name))
                || item.all().any(|child| search(child, name))
        }
        search(self.root, name)
    }

    /// The class that a custom one is made from.
    pub(super) fn base_of(&self, class: &str) -> Option<&'a str> {
        let mut customs = self.root.child("customwidgets")?.all();
        customs.find(|custom| custom.field("class") == Some(class))?.field("extends")
    }

    fn fill(&mut self, parent: Item<'a>, area: Area, notes: &Notes<'a>) {
        let is_paged = PAGED.contains(&parent.field("class").unwrap_or_default());
        for (index, child) in parent.children("widget").enumerate() {
            if is_paged && index > 0 {
                let name = child.field("name").unwrap_or_default();
                notes.add(child, format!("page \"{name}\" is left out: only the first is drawn"));
            } else {
                let own = geometry(child, area.map(|span| span[0])).filter(|_| !is_paged);
                self.add(child, own.unwrap_or(area), notes);
            }
        }
        parent.children("layout").for_each(|layout| self.lay_out(layout, area, notes));
    }

    fn add(&mut self, item: Item<'a>, area: Area, notes: &Notes<'a>) {
        let class = item.field("class").unwrap_or_default();
        if !CHROME.contains(&class) {
            self.widgets.push(Widget {
                item,
                class,
                name: item.field("name").unwrap_or_default(),
                area,
            });
            let mut inside = area;
            if class == "QGroupBox" && item.child("layout").is_some() {
                inside[1][0] = (area[1][0] + 28.0).min(area[1][1]);
            }
            self.fill(item, inside, notes);
        }
    }

    /// Qt sizes a layout's cells by what is in them. Here they are all alike.
    fn lay_out(&mut self, layout: Item<'a>, area: Area, notes: &Notes<'a>) {
        let cell = |(index, item): (usize, Item<'a>)| {
            let count = |name, default| {
                item.field(name).and_then(number).unwrap_or(default).clamp(0.0, 1e4)
            };
            let [column, row] = match layout.field("class") {
                Some("QHBoxLayout") => [index as f64, 0.0],
                _ => [count("column", 0.0), count("row", index as f64)],
            };
            (item, [[column, column + count("colspan", 1.0)], [row, row + count("rowspan", 1.0)]])
        };
        let cells: Vec<(Item, Area)> = layout.children("item").enumerate().map(cell).collect();
        let counts =
            [0, 1].map(|axis| cells.iter().fold(1.0, |most: f64, cell| most.max(cell.1[axis][1])));
        for (item, cell) in cells {
            let place = [0, 1].map(|axis| {
                let [start, end] = area[axis];
                let [first, last] =
                    cell[axis].map(|edge| start + (end - start) * edge / counts[axis]);
                [first + 2.0, (last - 2.0).max(first + 2.0)]
            });
            item.children("widget").for_each(|widget| self.add(widget, place, notes));
            item.children("layout").for_each(|inner| self.lay_out(inner, place, notes));
        }
    }
}
