//! Binds the Unix socket: for its owner alone, over a stale file, and never over a live daemon's.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::net::{UnixListener, UnixSocket, UnixStream};

/// Removes the file on drop, unless another daemon has put its own there.
pub(crate) struct SocketFile {
    path: PathBuf,
    inode: u64,
}

pub(crate) async fn bind(path: &Path, backlog: u32) -> io::Result<(UnixListener, SocketFile)> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let _lock = lock(folder).await;
    remove_if_stale(path).await?;
    let socket = UnixSocket::new_stream()?;
    socket.bind(path)?;
    let file = SocketFile { path: path.into(), inode: fs::symlink_metadata(path)?.ino() };
    // Nobody can connect before `listen`, so there is no moment at which the wider mode counts.
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    Ok((socket.listen(backlog)?, file))
}

/// Keeps two daemons that start together from each taking the other's socket for stale. Anyone can lock a
/// shared folder, so this does not insist.
async fn lock(folder: &Path) -> Option<File> {
    let folder = File::open(folder).ok()?;
    for _ in 0..200 {
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => tokio::time::sleep(Duration::from_millis(5)).await,
            _ => break,
        }
    }
    Some(folder)
}

async fn remove_if_stale(path: &Path) -> io::Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    if !metadata.file_type().is_socket() {
        return Err(io::Error::new(ErrorKind::AlreadyExists, "a file that is not a socket is in the way"));
    }
    match UnixStream::connect(path).await {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::new(ErrorKind::AddrInUse, "a daemon is already listening there")),
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|metadata| metadata.ino() == self.inode) {
            let _best_effort = fs::remove_file(&self.path);
        }
    }
}
