//! Forms in Rust. Each store is made by a function of the standard library's that is inlined.
use std::cell::Cell;
use std::os::raw::c_char;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{panic, ptr};

extern "C" {
    fn make_durable(cell: *mut u64);
}

#[repr(C)]
pub struct Form(
    *const c_char,
    Option<unsafe extern "C" fn(*mut u64, u64)>,
    Option<unsafe extern "C" fn(*mut u64) -> u64>,
);

unsafe impl Sync for Form {}

unsafe extern "C" fn write_inlined(cell: *mut u64, count: u64) {
    ptr::write_volatile(cell, count); /* inlined */
    make_durable(cell);
}

unsafe extern "C" fn read_inlined(cell: *mut u64) -> u64 {
    thread_local!(static LAST: Cell<u64> = Cell::new(0));
    LAST.with(|last| last.set(ptr::read_volatile(cell)));
    LAST.with(Cell::get)
}

/// It stores as the stack is unwound.
struct Guard<'a>(&'a AtomicU64, u64);

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        self.0.store(self.1, Ordering::Release); /* panic */
    }
}

unsafe extern "C" fn write_panic(cell: *mut u64, count: u64) {
    let word = &*(cell as *const AtomicU64);
    panic::set_hook(Box::new(|_| {}));
    let outcome = panic::catch_unwind(|| {
        let _guard = Guard(word, count);
        assert!(count == 0, "the heap is full");
    });
    assert!(outcome.is_err());
    make_durable(cell);
}

unsafe extern "C" fn read_panic(cell: *mut u64) -> u64 {
    let outcome = panic::catch_unwind(|| -> () { panic::resume_unwind(Box::new(*cell)) });
    *outcome.unwrap_err().downcast().unwrap()
}

#[no_mangle]
#[allow(non_upper_case_globals)]
pub static forms: [Form; 3] = [
    Form(b"inlined\0".as_ptr().cast(), Some(write_inlined), Some(read_inlined)),
    Form(b"panic\0".as_ptr().cast(), Some(write_panic), Some(read_panic)),
    Form(ptr::null(), None, None),
];
