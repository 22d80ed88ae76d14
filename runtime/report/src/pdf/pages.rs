//! Pages of A4 on its side, filled from the top. Lengths are in points, and `y` counts down from the top edge.

use super::font::{Font, OBJECTS};
use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref, Str, TextStr};

const SIZE: (f32, f32) = (842.0, 595.0);
pub(super) const LEFT: f32 = 36.0;
pub(super) const WIDTH: f32 = SIZE.0 - 2.0 * LEFT;
const TOP: f32 = 36.0;
const BOTTOM: f32 = SIZE.1 - 40.0;
const FONT: Name = Name(b"F");

pub(super) type Colour = [f32; 3];
pub(super) const INK: Colour = [0.1, 0.12, 0.13];
pub(super) const MUTED: Colour = [0.35, 0.37, 0.4];
pub(super) const PALE: Colour = [0.93, 0.94, 0.95];

pub(super) struct Pages<'a> {
    pub font: Font<'a>,
    /// How far the page is filled.
    pub y: f32,
    /// It stands at the foot of each page, with the page's number.
    footer: String,
    page: Content,
    /// The pages that are done, compressed.
    done: Vec<Vec<u8>>,
}

impl<'a> Pages<'a> {
    pub fn new(font: Font<'a>, footer: String) -> Self {
        Self { font, y: TOP, footer, page: Content::new(), done: Vec::new() }
    }

    /// Goes on to a new page unless this one has so much room, and says whether it did.
    pub fn make_room(&mut self, height: f32) -> bool {
        let is_full = self.y + height > BOTTOM && self.y > TOP;
        if is_full {
            self.end_page();
        }
        is_full
    }

    fn end_page(&mut self) {
        let footer = self.lines(&self.footer, 7.0, WIDTH - 40.0).swap_remove(0);
        self.text(LEFT, SIZE.1 - 24.0, 7.0, MUTED, &footer);
        self.text_before(
            LEFT + WIDTH,
            SIZE.1 - 24.0,
            7.0,
            MUTED,
            &(self.done.len() + 1).to_string(),
        );
        let page = std::mem::replace(&mut self.page, Content::new());
        self.done.push(super::deflate(&page.finish()));
        self.y = TOP;
    }

    /// Writes one line, which stands on `y`.
    pub fn text(&mut self, x: f32, y: f32, size: f32, [r, g, b]: Colour, text: &str) {
        let glyphs = self.font.encode(text);
        self.page
            .set_fill_rgb(r, g, b)
            .begin_text()
            .set_font(FONT, size)
            .next_line(x, SIZE.1 - y)
            .show(Str(&glyphs))
            .end_text();
    }

    /// Writes one that ends at `x`.
    pub fn text_before(&mut self, x: f32, y: f32, size: f32, colour: Colour, text: &str) {
        self.text(x - self.font.width(text, size), y, size, colour, text);
    }

    /// A text in lines no wider than this, broken between words where it can be. There is at least one.
    pub fn lines(&self, text: &str, size: f32, width: f32) -> Vec<String> {
        let (mut lines, mut line) = (Vec::new(), String::new());
        for letter in text.chars() {
            line.push(letter);
            if line.chars().count() > 1 && self.font.width(line.trim_end(), size) > width {
                let rest = line.split_off(
                    line.rfind(' ').map_or(line.len() - letter.len_utf8(), |space| space + 1),
                );
                lines.push(std::mem::replace(&mut line, rest));
            }
        }
        lines.push(line);
        lines
    }

    /// Writes a text across the page, below what it has.
    pub fn paragraph(&mut self, size: f32, colour: Colour, text: &str) {
        for line in self.lines(text, size, WIDTH) {
            self.make_room(size * 1.5);
            self.text(LEFT, self.y + size, size, colour, &line);
            self.y += size * 1.5;
        }
    }

    pub fn fill(&mut self, (x, y): (f32, f32), (width, height): (f32, f32), [r, g, b]: Colour) {
        self.page.set_fill_rgb(r, g, b).rect(x, SIZE.1 - y - height, width, height).fill_nonzero();
    }

    pub fn finish(mut self, title: &str) -> Vec<u8> {
        self.end_page();
        let [catalog, tree, info, font] = [1, 2, 3, 4].map(Ref::new);
        let page_id = |index: usize| Ref::new(font.get() + OBJECTS + 2 * index as i32);
        let mut pdf = Pdf::new();
        pdf.catalog(catalog).pages(tree);
        pdf.document_info(info).title(TextStr(title)).creator(TextStr("Vigia"));
        pdf.pages(tree).kids((0..self.done.len()).map(page_id)).count(self.done.len() as i32);
        self.font.embed(&mut pdf, font);
        for (index, drawing) in self.done.iter().enumerate() {
            let contents = Ref::new(page_id(index).get() + 1);
            let mut page = pdf.page(page_id(index));
            page.parent(tree).media_box(Rect::new(0.0, 0.0, SIZE.0, SIZE.1)).contents(contents);
            page.resources().fonts().pair(FONT, font);
            page.finish();
            pdf.stream(contents, drawing).filter(Filter::FlateDecode);
        }
        pdf.finish()
    }
}
