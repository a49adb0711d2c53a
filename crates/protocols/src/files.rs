//! Writes generated files without ever losing one of the user's.

use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use crate::source::Error;

/// Every generated file has these words near its top. Only such a file is ever replaced.
pub const MARK: &str = "Written by shimcheck";
const MARK_WITHIN_BYTES: u64 = 1024;

/// Writes all the files, or none if any of them would replace one that shimcheck did not write.
/// Each appears whole or not at all.
pub fn write_files(files: &[(PathBuf, String)]) -> Result<(), Error> {
    files.iter().try_for_each(|(path, _)| check_replaceable(path))?;
    files.iter().try_for_each(|(path, text)| replace(path, text.as_bytes()).map_err(|cause| cannot_write(path, cause)))
}

fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot write {}: {cause}", path.display()))
}

fn check_replaceable(path: &Path) -> Result<(), Error> {
    match std::fs::metadata(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(()),
        Ok(metadata) if !metadata.is_file() => return Err(cannot_write(path, "it is not a plain file")),
        other => other.map_err(|cause| cannot_write(path, cause))?,
    };
    let mut top = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(MARK_WITHIN_BYTES).read_to_end(&mut top));
    if read.map_err(|cause| cannot_write(path, cause))? == 0 || String::from_utf8_lossy(&top).contains(MARK) {
        return Ok(());
    }
    Err(cannot_write(path, "it exists, and shimcheck did not write it").help("move it away, or choose another path"))
}

/// Puts the bytes at `path` in one step, so that no reader ever sees half of them.
pub fn replace(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut draft = builder.tempfile_in(folder)?;
    draft.write_all(bytes)?;
    draft.persist(path).map(drop).map_err(|error| error.error)
}
