//! A small persistent allocator, which exports the functions of crashtest.h itself.
//!
//! The heap is one file: a cache line for the root, and then a row of blocks. Each block begins
//! with one word, its header, which gives its size and says whether it is in use. Every change
//! takes effect by a store to one such word, so there is nothing to repair after a crash.
//! A reference is the offset of the bytes that follow a header.

use std::arch::x86_64::_mm_clflush;
use std::ffi::{CStr, OsStr};
use std::fs::OpenOptions;
use std::io;
use std::os::raw::{c_char, c_int, c_uint};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::io::AsRawFd;
use std::path::Path;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::Mutex;

extern "C" {
    fn mmap(
        at: *mut u8,
        size: usize,
        access: c_int,
        flags: c_int,
        file: c_int,
        offset: i64,
    ) -> *mut u8;
    fn munmap(at: *mut u8, size: usize) -> c_int;
}
const PROT_READ_WRITE: c_int = 3;
const MAP_SHARED: c_int = 1;

const ROOT: usize = 0;
const HEADER_BYTES: usize = 8;
const ALIGNMENT: usize = 16;
const FIRST_BLOCK: usize = 64 + ALIGNMENT - HEADER_BYTES;
const IN_USE: usize = 1;

static BASE: AtomicPtr<u8> = AtomicPtr::new(null_mut());
static FILE_BYTES: AtomicUsize = AtomicUsize::new(0);
static HEADERS: Mutex<()> = Mutex::new(()); // held while headers are read or changed

/// An atomic word is stored whole, which the compiler does not promise of a plain one.
fn word(offset: usize) -> &'static AtomicU64 {
    unsafe { &*BASE.load(Relaxed).add(offset).cast() }
}

/// No later store can overtake a clflush, so it needs no fence.
fn persist(word: &AtomicU64) {
    unsafe { _mm_clflush((word as *const AtomicU64).cast()) }
}

#[derive(Clone, Copy)]
struct Block {
    start: usize,
    size: usize, // with the header
    is_free: bool,
}

/// A header of 0 stands for all the rest of the heap, so a file of zeros is an empty heap.
fn block_at(start: usize) -> Option<Block> {
    let rest = (FILE_BYTES.load(Relaxed) - start) / ALIGNMENT * ALIGNMENT;
    (rest > 0).then(|| {
        let header = word(start).load(Relaxed) as usize;
        let size = if header == 0 { rest } else { header & !IN_USE };
        Block { start, size, is_free: header & IN_USE == 0 }
    })
}

fn blocks_from(start: usize) -> impl Iterator<Item = Block> {
    std::iter::successors(block_at(start), |block| block_at(block.start + block.size))
}

/// Finds the first run of free blocks that is long enough, and gives its start and its size.
fn find_room(size: usize) -> Option<(usize, usize)> {
    let mut room = 0;
    for block in blocks_from(FIRST_BLOCK) {
        room = if block.is_free { room + block.size } else { 0 };
        if room >= size {
            return Some((block.start + block.size - room, room));
        }
    }
    None
}

fn allocate(bytes: usize) -> Option<usize> {
    let size = bytes.checked_add(HEADER_BYTES + ALIGNMENT - 1)? / ALIGNMENT * ALIGNMENT;
    let _guard = HEADERS.lock().unwrap();
    let (start, room) = find_room(size)?;
    if room > size {
        let remainder = word(start + size);
        remainder.store((room - size) as u64, Relaxed);
        persist(remainder); // durable before the header that leads to it
    }
    let header = word(start);
    header.store((size | IN_USE) as u64, Relaxed);
    persist(header); // in use before anything points to it
    Some(start + HEADER_BYTES)
}

fn map_heap(dir: &Path, size: usize) -> io::Result<*mut u8> {
    let file = OpenOptions::new().read(true).write(true).create(true).open(dir.join("heap"))?;
    if file.metadata()?.len() < size as u64 {
        file.set_len(size as u64)?; // it is new, or a crash cut its creation short
    }
    let base = unsafe { mmap(null_mut(), size, PROT_READ_WRITE, MAP_SHARED, file.as_raw_fd(), 0) };
    if base as isize == -1 {
        return Err(io::Error::last_os_error());
    }
    Ok(base)
}

#[no_mangle]
pub unsafe extern "C" fn ct_open(dir: *const c_char, size: usize) -> c_int {
    let dir = Path::new(OsStr::from_bytes(CStr::from_ptr(dir).to_bytes()));
    match map_heap(dir, size) {
        Ok(base) => {
            BASE.store(base, Relaxed);
            FILE_BYTES.store(size, Relaxed);
            0
        }
        Err(error) => {
            eprintln!("cannot open the heap: {error}");
            -1
        }
    }
}

#[no_mangle]
pub unsafe extern "C" fn ct_close() {
    munmap(BASE.load(Relaxed), FILE_BYTES.load(Relaxed));
}

#[no_mangle]
pub extern "C" fn ct_alloc(size: usize, _refs: c_uint) -> u64 {
    allocate(size).unwrap_or(0) as u64
}

#[no_mangle]
pub unsafe extern "C" fn ct_free(reference: u64) {
    let _guard = HEADERS.lock().unwrap();
    let header = word(reference as usize - HEADER_BYTES);
    header.store(header.load(Relaxed) & !(IN_USE as u64), Relaxed);
    persist(header); // free before ct_free returns
}

#[no_mangle]
pub extern "C" fn ct_get_root() -> u64 {
    word(ROOT).load(Relaxed)
}

#[no_mangle]
pub extern "C" fn ct_set_root(reference: u64) {
    word(ROOT).store(reference, Relaxed);
    persist(word(ROOT)); // durable on return
}

#[no_mangle]
pub unsafe extern "C" fn ct_addr(reference: u64) -> *mut u8 {
    BASE.load(Relaxed).add(reference as usize)
}

#[no_mangle]
pub extern "C" fn ct_walk(visit: extern "C" fn(u64, usize)) {
    let _guard = HEADERS.lock().unwrap();
    for block in blocks_from(FIRST_BLOCK).filter(|block| !block.is_free) {
        visit((block.start + HEADER_BYTES) as u64, block.size - HEADER_BYTES);
    }
}
