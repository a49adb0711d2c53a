//! CSV that is safe to open in a spreadsheet.

/// A spreadsheet would take a name that begins with a sign for a formula, so such a cell gets an apostrophe.
pub fn csv(records: impl IntoIterator<Item = Vec<String>>) -> String {
    let as_text =
        |cell: String| if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{cell}") } else { cell };
    let mut writer = csv::Writer::from_writer(Vec::new());
    for record in records {
        writer.write_record(record.into_iter().map(as_text)).expect("the records are equally long");
    }
    String::from_utf8(writer.into_inner().expect("memory takes it")).expect("the records are text")
}
