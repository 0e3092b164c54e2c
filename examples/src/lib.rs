//! Example programs for Besom.
