//! Jaro's similarity (Jaro 1989). It is [Jaro-Winkler](super::jaro_winkler) with no bonus for a common prefix.

/// `jaro(x, y) >= θ`
pub type Jaro = super::jaro_winkler::WithPrefix<0>;
