//! The one font of a PDF. It is embedded whole, with the letters that its glyphs stand for, so that its text can be copied.

use pdf_writer::types::{CidFontType, FontFlags, SystemInfo, UnicodeCmap};
use pdf_writer::{Filter, Finish, Name, Pdf, Rect, Ref, Str};
use std::collections::BTreeMap;
use ttf_parser::{Face, GlyphId};

const BUILT_IN: &[u8] = include_bytes!("../../../../widgets/fonts/Inter-Regular.otf");
const NAME: Name = Name(b"Report");
const IDENTITY: SystemInfo =
    SystemInfo { registry: Str(b"Adobe"), ordering: Str(b"Identity"), supplement: 0 };
/// How many objects it takes in the file.
pub(super) const OBJECTS: i32 = 5;

pub(crate) struct Font<'a> {
    bytes: &'a [u8],
    face: Face<'a>,
    used: BTreeMap<u16, char>,
}

impl<'a> Font<'a> {
    pub fn new(own: Option<&'a [u8]>) -> Result<Self, String> {
        let bytes = own.unwrap_or(BUILT_IN);
        if bytes.starts_with(b"ttcf") {
            return Err("it is a collection of fonts".into());
        }
        Ok(Self {
            bytes,
            face: Face::parse(bytes, 0).map_err(|error| error.to_string())?,
            used: BTreeMap::new(),
        })
    }

    pub fn has(&self, letter: char) -> bool {
        letter.is_whitespace() || self.face.glyph_index(letter).is_some()
    }

    /// A letter's glyph, and the letter that this shows.
    fn glyph(&self, letter: char) -> (GlyphId, char) {
        let shown = if letter.is_whitespace() {
            ' '
        } else if self.has(letter) {
            letter
        } else {
            '?'
        };
        (self.face.glyph_index(shown).unwrap_or_default(), shown)
    }

    /// From the font's own units to thousandths of its size.
    fn scaled(&self, units: impl Into<f32>) -> f32 {
        units.into() * 1000.0 / f32::from(self.face.units_per_em())
    }

    fn advance(&self, glyph: GlyphId) -> f32 {
        self.scaled(self.face.glyph_hor_advance(glyph).unwrap_or_default())
    }

    pub(super) fn width(&self, text: &str, size: f32) -> f32 {
        text.chars().map(|letter| self.advance(self.glyph(letter).0)).sum::<f32>() * size / 1000.0
    }

    /// A text as the numbers of its glyphs.
    pub(super) fn encode(&mut self, text: &str) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(2 * text.len());
        for letter in text.chars() {
            let (GlyphId(glyph), shown) = self.glyph(letter);
            self.used.insert(glyph, shown);
            bytes.extend(glyph.to_be_bytes());
        }
        bytes
    }

    /// Writes it as the object `id`, and the four after that.
    pub(super) fn embed(&self, pdf: &mut Pdf, id: Ref) {
        let [glyphs, descriptor, letters, file] =
            [1, 2, 3, 4].map(|after| Ref::new(id.get() + after));
        let is_cff = self.face.tables().cff.is_some();
        pdf.type0_font(id)
            .base_font(NAME)
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(glyphs)
            .to_unicode(letters);

        let mut font = pdf.cid_font(glyphs);
        font.subtype(if is_cff { CidFontType::Type0 } else { CidFontType::Type2 })
            .base_font(NAME)
            .system_info(IDENTITY)
            .font_descriptor(descriptor);
        if !is_cff {
            font.cid_to_gid_map_predefined(Name(b"Identity"));
        }
        let mut widths = font.widths();
        let mut map = UnicodeCmap::new(Name(b"Letters"), IDENTITY);
        for (glyph, letter) in &self.used {
            widths.consecutive(*glyph, [self.advance(GlyphId(*glyph))]);
            map.pair(*glyph, *letter);
        }
        widths.finish();
        font.finish();
        pdf.cmap(letters, &map.finish());

        let bounds = self.face.global_bounding_box();
        let [left, bottom, right, top] = [bounds.x_min, bounds.y_min, bounds.x_max, bounds.y_max]
            .map(|units| self.scaled(units));
        let mut facts = pdf.font_descriptor(descriptor);
        facts
            .name(NAME)
            .flags(FontFlags::SYMBOLIC)
            .bbox(Rect::new(left, bottom, right, top))
            .italic_angle(0.0);
        facts
            .ascent(self.scaled(self.face.ascender()))
            .descent(self.scaled(self.face.descender()))
            .cap_height(700.0)
            .stem_v(80.0);
        if is_cff {
            facts.font_file3(file)
        } else {
            facts.font_file2(file)
        };
        facts.finish();
        let packed = super::deflate(self.bytes);
        let mut stream = pdf.stream(file, &packed);
        stream.filter(Filter::FlateDecode);
        if is_cff {
            stream.pair(Name(b"Subtype"), Name(b"OpenType"));
        }
    }
}
