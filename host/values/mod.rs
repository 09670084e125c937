//! Reads single cells as text, numbers, dates and lists, and holds the table of the rules' [`functions`].
//!
//! Invariant: everything here is a pure function of one value. How a whole column is written is for `profile` to say.

pub mod cell;
pub mod date;
pub mod fold;
pub mod function;
pub mod functions;
pub mod html;
pub mod items;
pub mod nested;
pub mod normal;
pub mod number;
pub mod pattern;
pub mod phone;
pub mod phrases;
pub mod text;
pub mod time;
pub mod vector;
