//! A real X server, with a real pointer and keyboard.

use super::{Process, Ran, Running, Site, until};
use std::{cell::RefCell, ops::Range, path::PathBuf, process::Command};

pub struct Display {
    name: String,
    framebuffer: PathBuf,
    server: Option<Process>,
    /// The screen when it was last looked at, which a failing test leaves as a picture.
    last: RefCell<Vec<u8>>,
}

/// Left, top, right and bottom.
pub type Area = [usize; 4];

impl Display {
    pub fn start(site: &Site) -> Self {
        let options = [
            "-displayfd",
            "1",
            "-nolisten",
            "tcp",
            "-noreset",
            "-nocursor",
            "-screen",
            "0",
            "800x480x24",
            "-fbdir",
        ];
        let server = Process::start(Command::new("Xvfb").args(options).arg(site.path("")));
        Self {
            name: format!(":{}", server.line()),
            framebuffer: site.path("Xvfb_screen0"),
            server: Some(server),
            last: RefCell::default(),
        }
    }

    pub fn attach<'c>(&self, command: &'c mut Command) -> &'c mut Command {
        command.env("DISPLAY", &self.name).env("WINIT_X11_SCALE_FACTOR", "1")
    }

    /// Runs the site's plant in a window, and waits for its first frame.
    pub fn show(&self, site: &Site) -> Running {
        let running = Running::start(self.attach(&mut site.command(&["run", "--stdio"])));
        until("the window is drawn", || self.count([0, 0, 800, 480], [0, 0, 0]) < 1000);
        self.xdotool(&["search", "--name", "Vigia", "windowfocus"]);
        running
    }

    pub fn xdotool(&self, arguments: &[&str]) -> &Self {
        Ran::of(Command::new("xdotool").args(arguments).env("DISPLAY", &self.name)).ok();
        self
    }

    pub fn point(&self, x: usize, y: usize) -> &Self {
        self.xdotool(&["mousemove", &x.to_string(), &y.to_string()])
    }

    pub fn click(&self, x: usize, y: usize) -> &Self {
        self.point(x, y).xdotool(&["click", "1"])
    }

    pub fn keys(&self, keys: &str) -> &Self {
        self.xdotool(&[&["key"], &keys.split(' ').collect::<Vec<_>>()[..]].concat())
    }

    /// The pixels of an area, as red, green and blue.
    pub fn pixels(&self, area: Area) -> Vec<[u8; 3]> {
        self.last.replace(std::fs::read(&self.framebuffer).unwrap());
        self.last_pixels(area)
    }

    fn last_pixels(&self, [left, top, right, bottom]: Area) -> Vec<[u8; 3]> {
        let file = self.last.borrow();
        let screen = &file[file.len() - 800 * 480 * 4..];
        let row = |y: usize, columns: Range<usize>| {
            columns
                .map(move |x| (y * 800 + x) * 4)
                .map(|at| [screen[at + 2], screen[at + 1], screen[at]])
        };
        (top..bottom).flat_map(|y| row(y, left..right)).collect()
    }

    pub fn count(&self, area: Area, colour: [u8; 3]) -> usize {
        self.pixels(area).into_iter().filter(|pixel| *pixel == colour).count()
    }

    /// Waits until an area has at least this many pixels of a colour.
    #[track_caller]
    pub fn shows(&self, area: Area, colour: [u8; 3], least: usize) -> &Self {
        until(&format!("{area:?} shows {colour:02X?}"), || self.count(area, colour) >= least);
        self
    }

    #[track_caller]
    pub fn lacks(&self, area: Area, colour: [u8; 3]) -> &Self {
        until(&format!("{area:?} has no {colour:02X?}"), || self.count(area, colour) == 0);
        self
    }

    /// Ends the X server, which then removes its socket.
    pub fn close(&mut self) {
        self.server.take().map(|mut server| server.end(rustix::process::Signal::TERM));
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        if std::thread::panicking() && !self.last.borrow().is_empty() {
            let path = std::env::temp_dir().join(format!(
                "vigia-{}.png",
                std::thread::current().name().unwrap_or_default().replace("::", "-")
            ));
            let mut encoder = png::Encoder::new(std::fs::File::create(&path).unwrap(), 800, 480);
            encoder.set_color(png::ColorType::Rgb);
            encoder
                .write_header()
                .unwrap()
                .write_image_data(self.last_pixels([0, 0, 800, 480]).as_flattened())
                .unwrap();
            eprintln!("the screen is in {}", path.display());
        }
        self.close();
    }
}
