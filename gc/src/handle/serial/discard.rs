//! A format that walks a value and writes nothing.

use serde::de::value::Error;
use serde::{Serialize, Serializer, ser};

type Done = Result<(), Error>;

#[derive(Clone, Copy)]
pub(super) struct Discard {
    is_human_readable: bool,
}

impl Discard {
    /// One to which a value shows what it would show to `other`.
    pub(super) fn like(other: &impl Serializer) -> Self {
        Self {
            is_human_readable: other.is_human_readable(),
        }
    }
}

/// Methods that are given nothing to walk.
macro_rules! leaves {
    ($($method:ident($($type:ty),*))*) => {$(
        fn $method(self, $(_: $type),*) -> Done {
            Ok(())
        }
    )*};
}

/// Methods that end with a value to walk.
macro_rules! wrappers {
    ($($method:ident($($type:ty),*))*) => {$(
        fn $method<T: ?Sized + Serialize>(self, $(_: $type,)* value: &T) -> Done {
            value.serialize(self)
        }
    )*};
}

/// Methods that begin a compound, each with the trait and the methods that take its members.
macro_rules! compounds {
    ($($begin:ident($($type:ty),*) $trait:ident $(.$member:ident($($key:ty)?))*;)*) => {
        impl Serializer for Discard {
            type Ok = ();
            type Error = Error;
            $(type $trait = Self;)*

            $(fn $begin(self, $(_: $type),*) -> Result<Self, Error> {
                Ok(self)
            })*

            leaves! {
                serialize_bool(bool) serialize_char(char) serialize_f32(f32) serialize_f64(f64)
                serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
                serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
                serialize_i128(i128) serialize_u128(u128) serialize_str(&str) serialize_bytes(&[u8])
                serialize_none() serialize_unit() serialize_unit_struct(Name)
                serialize_unit_variant(Name, u32, Name)
            }

            wrappers! {
                serialize_some() serialize_newtype_struct(Name)
                serialize_newtype_variant(Name, u32, Name)
            }

            fn is_human_readable(&self) -> bool {
                self.is_human_readable
            }
        }

        $(impl ser::$trait for Discard {
            type Ok = ();
            type Error = Error;

            $(fn $member<T: ?Sized + Serialize>(&mut self, $(_: $key,)? value: &T) -> Done {
                value.serialize(*self)
            })*

            leaves!(end());
        })*
    };
}

type Name = &'static str;

compounds! {
    serialize_seq(Option<usize>) SerializeSeq.serialize_element();
    serialize_tuple(usize) SerializeTuple.serialize_element();
    serialize_tuple_struct(Name, usize) SerializeTupleStruct.serialize_field();
    serialize_tuple_variant(Name, u32, Name, usize) SerializeTupleVariant.serialize_field();
    serialize_map(Option<usize>) SerializeMap.serialize_key().serialize_value();
    serialize_struct(Name, usize) SerializeStruct.serialize_field(Name);
    serialize_struct_variant(Name, u32, Name, usize) SerializeStructVariant.serialize_field(Name);
}
