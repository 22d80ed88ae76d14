//! Draws screens in memory, with no display.

use crate::view::{Setup, View};
use crate::{Screens, library};
use slint::platform::software_renderer::{MinimalSoftwareWindow, RepaintBufferType};
use slint::platform::{Platform, WindowAdapter};
use slint::{PhysicalPosition, PhysicalSize, PlatformError, Rgb8Pixel};
use std::time::{Duration, Instant};
use std::{cell::RefCell, rc::Rc, sync::Arc};

/// A drawn screen.
pub struct Picture {
    width: u32,
    height: u32,
    pixels: Vec<Rgb8Pixel>,
}

impl Picture {
    pub(crate) fn blank(width: u32, height: u32) -> Self {
        Self { width, height, pixels: vec![Rgb8Pixel::default(); width as usize * height as usize] }
    }

    /// Draws what has changed in a window of its size, and says where that is.
    pub(crate) fn redraw(
        &mut self,
        window: &MinimalSoftwareWindow,
    ) -> Vec<(PhysicalPosition, PhysicalSize)> {
        let mut changed = Vec::new();
        window.draw_if_needed(|renderer| {
            changed.extend(
                renderer
                    .render(&mut self.pixels, self.width as usize)
                    .iter()
                    .filter(|(_, size)| size.width * size.height > 0),
            )
        });
        changed
    }

    pub(crate) fn part(
        &self,
        at: PhysicalPosition,
        PhysicalSize { width, height }: PhysicalSize,
    ) -> Self {
        let rows =
            self.pixels.chunks(self.width as usize).skip(at.y as usize).take(height as usize);
        Self {
            width,
            height,
            pixels: rows
                .flat_map(|row| row.iter().skip(at.x as usize).take(width as usize).copied())
                .collect(),
        }
    }

    /// The picture as a PNG file.
    pub fn to_png(&self) -> std::io::Result<Vec<u8>> {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width, self.height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(
            &self.pixels.iter().flat_map(|pixel| [pixel.r, pixel.g, pixel.b]).collect::<Vec<_>>(),
        )?;
        Ok(file)
    }
}

/// This thread's way of making windows, which keeps the latest. With true, they draw only what has changed.
#[derive(Clone)]
pub(crate) struct Canvas(Rc<RefCell<Option<Rc<MinimalSoftwareWindow>>>>, bool);

impl Platform for Canvas {
    fn create_window_adapter(&self) -> Result<Rc<dyn WindowAdapter>, PlatformError> {
        Ok(self
            .0
            .borrow_mut()
            .insert(MinimalSoftwareWindow::new(if self.1 {
                RepaintBufferType::ReusedBuffer
            } else {
                RepaintBufferType::NewBuffer
            }))
            .clone())
    }
}

impl Canvas {
    pub fn install(draws_changes: bool) -> Result<Self, String> {
        let canvas = Self(Rc::default(), draws_changes);
        slint::platform::set_platform(Box::new(canvas.clone()))
            .map_err(|_| "this thread already draws on a display")?;
        library::register_font();
        Ok(canvas)
    }

    pub fn take_window(&self) -> Option<Rc<MinimalSoftwareWindow>> {
        self.0.take()
    }

    pub fn resize(&self, width: u32, height: u32) {
        self.0.borrow().iter().for_each(|window| window.set_size(PhysicalSize::new(width, height)));
    }

    pub fn draw(&self) -> Picture {
        let window = self.0.borrow().clone();
        let size = window.as_ref().map(|window| window.size()).unwrap_or_default();
        let mut picture = Picture::blank(size.width, size.height);
        slint::platform::update_timers_and_animations();
        if let Some(window) = window {
            window.request_redraw();
            picture.redraw(&window);
        }
        picture
    }
}

/// A running screen that no display shows. A thread can have one, and then no window.
pub struct Offscreen {
    canvas: Canvas,
    view: Rc<View>,
}

impl Offscreen {
    /// Opens the plant's first screen, or the one with this name.
    pub fn open(
        screens: Screens,
        setup: Setup,
        page: Option<&str>,
        (width, height): (u32, u32),
    ) -> Result<Self, String> {
        let canvas = Canvas::install(false)?;
        let view = View::open(screens, setup, Arc::new(|| ()), None)?;
        page.into_iter().try_for_each(|page| view.go_to(page))?;
        view.show()?;
        canvas.resize(width, height);
        view.fit();
        canvas.draw();
        Ok(Self { canvas, view })
    }

    /// Lets the plant run for a time, and draws the screen.
    pub fn picture_after(&self, time: Duration) -> Picture {
        let started = Instant::now();
        while let Some(left) = time.checked_sub(started.elapsed()) {
            std::thread::sleep(left.min(Duration::from_millis(50)));
            self.view.pump();
        }
        // Widgets that the first drawing brings into being have their values in the second.
        self.canvas.draw();
        self.view.pump();
        self.view.tick(true);
        self.canvas.draw()
    }
}
