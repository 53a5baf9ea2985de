use super::frame::ChartAxis;
use super::*;

fn chart(name: &str, points: Vec<(f64, Option<f64>)>) -> String {
    let chart = LineChart {
        title: name.into(),
        x_label: name.into(),
        y_label: name.into(),
        series: vec![ChartSeries { name: name.into(), points }],
        x_is_time: false,
        marker: Some((1.0, name.into())),
    };
    file(chart.svg())
}

fn labels(axis: ChartAxis) -> Vec<String> {
    axis.ticks.into_iter().map(|tick| tick.label).collect()
}

#[test]
fn names_stay_text() {
    let svg = chart("</title><script>\u{1b}&", vec![(0.0, Some(1.0))]);
    assert!(!svg.contains("<script") && !svg.contains('\u{1b}'));
    assert!(svg.contains("&lt;script&gt;&amp;"));
}

#[test]
fn a_gap_breaks_the_line() {
    let ys = [Some(0.0), Some(4.0), None, Some(4.0), Some(f64::NAN)];
    let svg = chart("a", (0..).map(f64::from).zip(ys).collect());
    assert!(svg.contains("d=\"M62.0 260.0L161.0 40.0M359.0 40.0\""), "{svg}");
}

#[test]
fn too_little_data_still_draws() {
    assert!(chart("a", vec![]).contains("No data"));
    let flat = chart("a", vec![(1.0, Some(5.0))]);
    assert!(!flat.contains("NaN") && !flat.contains("No data"));
}

#[test]
fn ticks_are_round() {
    assert_eq!(
        labels(ChartAxis::padded([128.9, 199.1].into_iter())),
        ["120", "140", "160", "180", "200"]
    );
    assert_eq!(labels(ChartAxis::tight([3.0, 5.0].into_iter())), ["3", "4", "5"]);
    assert_eq!(labels(ChartAxis::tight([0.1, 0.7].into_iter())).last().unwrap(), "0.7");
    let hours = [20.5, 29.0].map(|hours| hours * 3.6e6);
    assert_eq!(labels(ChartAxis::time(hours.into_iter())), ["22:00", "2 Jan", "02:00", "04:00"]);
}
