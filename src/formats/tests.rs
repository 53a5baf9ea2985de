use crate::model::{ModelSet, RttMatrix};

use super::grid::Grid;
use super::*;

fn trips(matrix: &RttMatrix) -> [Option<f64>; 3] {
    let site = |name| names::site(matrix, name).unwrap();
    [("a", "são b"), ("a", "c"), ("são b", "c")]
        .map(|(x, y)| matrix.trip(site(x), site(y)).map(|t| t.ms()))
}

fn refusal(text: &str) -> String {
    table::parse("t.csv", text).unwrap_err().to_string()
}

const PLAIN: &str = ",A,São B,C\nA,,12.5,80\nSão B,12.5,,\nC,80,,\n";

#[test]
fn every_layout_gives_the_same_table() {
    for text in [
        PLAIN,
        "Source,A,São B,C,\r\nA,0.4,12.5 ms,80ms,\r\n\r\nsão-b,12.5,-,N/A,\r\nC,80,n/a,,\r\n",
        "sep=;\nLatencies, June;;;\n;;;\n;A;São B;C\nA;;12,5;80,0\nSão B;12,5;;\nC;80,0;;\n",
        "RTT (s)\tA\tSão B\tC\nA\t\t0.0125\t0.08\nSão B\t0.0125\nC\t0.08\n",
        "Round trips in microseconds\n,A,São B,C\nA,,\"12,500.0\",\"80,000.0\"\nSão B\nC\n",
        "\"A\",\"São B\",\"C\"\n\"A\",NA,12.5,80\n\"São B\",12.5,NA,NA\n\"C\",80,NA,NA\n",
        "Some prose.\n\n| Source | A | São B | C |\n|---|--:|:-:|---|\n| **A** | | 12.5 | 80 |\n| C | 80 | | |\n",
        "A | São B | C\n--|--|--\nA | | 12.5 | 80\n".replace("A | São", "From | A | São").as_str(),
        "# Round trips in seconds\n,A,São B,C\nA,,0.0125,0.08\n#São B,1,,1\n",
        "Latency, probed every 10 seconds\n,A,São B,C\nA,,12.5,80\n",
        ",A,São B,C,Mean,Notes\nA,,12.5,80,46,new\nSa\u{303}o B,12.5,,,12.5\nTotal,12.5,12.5,80\n",
        "| Source | São B |\n|-|-|\n| A | 12.5 |\n\n## East\n\n| Source | A |\n|-|-|\n| C | 80 |\n",
        "C,São B,A,From\n80,12.5,,A\n",
        ",From,A,São B,C\n0,A,,12.5,80\n1,C,80,,\n",
        "src,dst,loss,avgRtt in µs\nA,São B,0,12500\nA,C,0,80000\n# São B,C,0,1\n",
        "source,target,rttSeconds\nA,São B,0.0125\nA,C,0.08\n",
        "source;target;RTTs\nA;São B;12,500\nA;C;80,000\n",
        "Latency in us regions in second quarter (seconds apart: 5)\n,A,São B,C\nA,,12.5,80\n",
        "from,to,value,unit\nA,São B,12.5,ms\nA,C,0.08,s\n",
        "from,to,rtt_us\nA,São B,12500\nC,A,80000\nC,São B,\n",
        "Source;Destination;Latency (ms)\nA;São B;12,5\nC;A;80\n",
        r#"{"data": {"A": {"A": 2.1, "São B": 12.5}, "C": {"A": "80 ms", "São B": null}}}"#,
    ] {
        let text = text::decode(text.into(), "t").unwrap();
        let matrix = table::parse("t", &text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(trips(&matrix), [Some(12.5), Some(80.0), None], "{text}");
    }
}

#[test]
fn every_encoding_gives_the_same_text() {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let marked = format!("\u{feff}{PLAIN}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(PLAIN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(PLAIN).0.into_owned(),
    ] {
        assert_eq!(text::decode(bytes, "t").unwrap(), PLAIN);
    }
}

#[test]
fn doubt_is_refused_with_its_place() {
    assert!(
        refusal(",a,b,c\n\na,,\"1,234\",5\n")
            .contains("t.csv:3: column 3: \"1,234\" could be 1234 or 1.234")
    );
    assert!(refusal(",a,b,c\na,,12,5,80,0\n").contains("t.csv:2: column 5 has no heading"));
    assert!(refusal(",a,b,c\na,,fast,5\nb,1,,2\n").contains("\"fast\" is not a number"));
    assert!(refusal(",a,b,A\na,,1,5\n").contains("a second column for A"));
    assert!(refusal(",a,b,c\na,,1,5\nA,,2,5\n").contains("t.csv:3: a second row"));
    assert!(refusal("a,b,12,1\na,c,14,1\n").contains("source,target,rtt_ms"));
    assert!(refusal(";a;b;c\na;;1.120;80\nb;;;90\n").contains("write 1120 or 1.1200"));
    assert!(refusal("from,to,rtt_min,rtt_max\na,b,1,2\n").contains("could each be the round trip"));
    assert!(refusal("from,to,rtt\na,us-west-2,1\na,us-west2,9\n").contains("different places"));
    assert!(refusal(&"a,".repeat(1 << 20)).contains("t.csv:1: the line is too long"));
    assert!(refusal("from,to,rtt_jitter\na,b,1\n").contains("no column of round trips"));
    let crowd: String = (0..1001).map(|i| format!("s{i},s0,1\n")).collect();
    assert!(refusal(&format!("source,target,rtt\n{crowd}")).contains("more than 1000 sites"));
}

#[test]
fn cloud_labels_answer_to_their_parts_and_have_locations() {
    let text = ",Asia Pacific (Tokyo) ap-northeast-1,us-west-2,Japan East\nap-northeast-1,,0.5,0\n";
    let matrix = table::parse("t", text).unwrap();
    for name in ["AP_Northeast_1", "tokyo", "Asia Pacific (Tokyo)"] {
        assert_eq!(names::site(&matrix, name), Ok(0));
    }
    assert!(names::site(&matrix, "japaneats").unwrap_err().contains("did you mean \"Japan East\""));
    let warnings = table::review::warnings(&matrix);
    assert!(warnings[0].contains("faster than light"));
    assert_eq!(matrix.trip(0, 2), None);
    assert_ne!(regions::built_in("us-west-2"), regions::built_in("us-west2"));
    assert_eq!(regions::built_in("us-west-2b"), regions::built_in("us-west-2"));
}

#[test]
fn dates_in_many_spellings() {
    let first = |cells: &str| {
        let text = format!("time\tx\ty\n{}", cells.replace('\n', "\t1\t1\n"));
        let grid = Grid::new("t", &text);
        let rows: Vec<_> = grid.rows().collect();
        time::Times::new(&grid, &rows[0], 0).parse(rows[1].cell(0))
    };
    for cells in [
        "2024-02-01T13:05:00Z\n",
        "2024-02-01 14:05:00+0100\n",
        "2024/2/1 13:05\n",
        "1706792700\n",
        "1706792700000\n",
        "01.02.2024 13:05:00\n",
        "Feb 1, 2024 1:05 PM\n",
        "01/02/2024 13:05\n13/02/2024 00:00\n",
        "2/1/24 1:05:00 PM\n2/13/24 0:00\n",
    ] {
        assert_eq!(first(cells), Ok(1_706_792_700_000), "{cells}");
    }
    assert!(first("01/02/2024 13:05\n").unwrap_err().contains("day or month first"));
}

#[test]
fn single_requests_lose_their_outliers() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.csv"), ",a,b,c\na,,10,20\nb,,,30\n").unwrap();
    let rows = [11, 12, 13, 12, 900].map(|ms| format!("t.csv,raft,a b c,a,a,{ms}\n")).concat();
    let path = folder.path().join("m.csv");
    std::fs::write(&path, format!("table,protocol,replicas,leader,client,latency_ms\n{rows}"))
        .unwrap();
    let points = measurements::read(&path, ModelSet::Refined).unwrap();
    assert_eq!((points.len(), points[0].predicted_ms, points[0].measured_ms), (1, 10.0, 12.0));
}
