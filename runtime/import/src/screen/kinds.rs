//! Which of Vigia's widgets stands for each class of ESSA, Qwt and Qt.

use super::qt::Widget;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// One of `@vigia`, and the least width and height that it needs.
    Library(&'static str, [f64; 2]),
    Label,
    Picture,
    /// It holds others, and may have a frame and a title.
    Group,
    Line,
}

pub(super) const READOUT: Kind = Kind::Library("TextDisplay", [100.0, 64.0]);

/// `commands` says that an adapter takes the widget's value to a tag.
pub(super) fn kind(class: &str, widget: &Widget, commands: bool) -> Option<Kind> {
    let library = |name, width, height| Kind::Library(name, [width, height]);
    let is_tall = widget.area[1][1] - widget.area[1][0] > widget.area[0][1] - widget.area[0][0];
    let family = class.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    Some(match family {
        "Dial" | "QwtDial" | "QwtCompass" if !commands => library("Gauge", 110.0, 114.0),
        "Dial" | "QwtDial" | "QwtCompass" | "QDial" | "Knob" | "QwtKnob" | "QwtWheel" => {
            library("Dial", 110.0, 130.0)
        }
        "Thermometer" => library("Thermometer", 90.0, 130.0),
        "Thermo" | "ThermoTop" | "QwtThermo" | "QProgressBar" if is_tall => {
            library("Bar", 90.0, 120.0)
        }
        "Thermo" | "ThermoTop" | "QwtThermo" | "QProgressBar" => library("AnalogBar", 120.0, 84.0),
        "DisplayLCD" | "LCD" | "QLCDNumber" => library("Lcd", 110.0, 74.0),
        "Led" | "LED" => library("Led", 100.0, 60.0),
        "OnOffButton" | "QCheckBox" | "QRadioButton" => library("Switch", 150.0, 74.0),
        "Button" | "QPushButton" | "QToolButton" if widget.says("checkable", "true") => {
            library("Switch", 150.0, 74.0)
        }
        "Button" | "QPushButton" | "QToolButton" => library("PushButton", 80.0, 44.0),
        "Slider" | "QSlider" | "QwtSlider" | "QScrollBar" => library("Slider", 170.0, 74.0),
        "DoubleSpinBox" | "SpinBox" | "QSpinBox" | "QDoubleSpinBox" | "QwtCounter" => {
            library("SpinBox", 170.0, 74.0)
        }
        "QLineEdit" | "QTextEdit" | "QPlainTextEdit" if commands => {
            library("TextField", 110.0, 74.0)
        }
        "QLineEdit" | "QTextEdit" | "QPlainTextEdit" | "QTextBrowser" => READOUT,
        "QComboBox" => {
            library("Selector", 70.0 * widget.options().count().clamp(2, 10) as f64, 74.0)
        }
        "Plot" | "QwtPlot" => library("Plot", 200.0, 120.0),
        "Scale" | "QwtScaleWidget" => library("Scale", 120.0, 30.0),
        "Display" | "QLabel" if widget.property("pixmap").is_some() => Kind::Picture,
        "Display" | "QLabel" | "QwtTextLabel" => Kind::Label,
        "QWidget" | "QFrame" | "QGroupBox" | "QScrollArea" | "QSplitter" | "QTabWidget"
        | "QStackedWidget" | "QToolBox" => Kind::Group,
        "Line" => Kind::Line,
        _ => return None,
    })
}
