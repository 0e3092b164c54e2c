//! The few parts of Python's stable C interface that the extension needs.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null;

pub type Object = c_void;
pub type Function = unsafe extern "C" fn(*mut Object, *mut Object) -> *mut Object;

pub const STABLE_ABI: c_int = 3;
pub const NO_ARGUMENTS: c_int = 4;
pub const ONE_ARGUMENT: c_int = 8;

/// `PyMethodDef`.
#[repr(C)]
pub struct Method {
    pub name: *const c_char,
    pub function: Option<Function>,
    pub flags: c_int,
    pub doc: *const c_char,
}

impl Method {
    pub fn new(name: &'static CStr, function: Function, flags: c_int) -> Self {
        Self {
            name: name.as_ptr(),
            function: Some(function),
            flags,
            doc: null(),
        }
    }
}

/// `PyModuleDef`.
#[repr(C)]
pub struct Module {
    references: isize,
    filled_in_by_python: [usize; 4],
    name: *const c_char,
    doc: *const c_char,
    state_size: isize,
    methods: *const Method,
    hooks: [usize; 4],
}

impl Module {
    pub fn new(name: &'static CStr, methods: &'static [Method]) -> Self {
        Self {
            references: 1,
            filled_in_by_python: [0; _],
            name: name.as_ptr(),
            doc: null(),
            state_size: -1,
            methods: methods.as_ptr(),
            hooks: [0; _],
        }
    }
}

unsafe extern "C" {
    pub fn PyModule_Create2(module: *mut Module, version: c_int) -> *mut Object;
    pub fn PyLong_AsSize_t(number: *mut Object) -> usize;
    pub fn PyLong_FromSize_t(number: usize) -> *mut Object;
    pub fn PyCapsule_New(
        pointer: *mut c_void,
        name: *const c_char,
        release: unsafe extern "C" fn(*mut Object),
    ) -> *mut Object;
    pub fn PyCapsule_GetPointer(capsule: *mut Object, name: *const c_char) -> *mut c_void;
}
