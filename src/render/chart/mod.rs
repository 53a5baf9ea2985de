//! SVG charts.
//!
//! A chart has no style sheet and no outside asset. Its text takes the colour of the page around
//! it, and its series differ by dash and mark as well as by colour. [`file`] gives it a background
//! of its own.

mod frame;
mod plots;
mod site_layout;
mod site_map;
#[cfg(test)]
mod tests;
mod waterfall;

pub use frame::fit;
pub use plots::{Band, ChartSeries, Cumulative, Curve, LineChart, ScatterPlot, WinnerMap};
pub use site_layout::SiteLayout;
pub use site_map::{MapRole, Pin, SiteMap, site_key};
pub use waterfall::{Bar, Lane, Waterfall};

const FILE_STYLE: &str = "<style>svg{color:#1f2328}.paper{fill:#fff}\
    @media(prefers-color-scheme:dark){svg{color:#e6edf3}.paper{fill:#0d1117}}</style>";

/// A chart as a file that stands alone, light or dark as its viewer prefers.
pub fn file(svg: maud::Markup) -> String {
    // Text is escaped, so these can only match the chart's own tags.
    let svg = svg.into_string().replacen("<svg ", "<svg width=\"600\" ", 1);
    svg.replacen("</title>", &format!("</title>{FILE_STYLE}"), 1)
}
