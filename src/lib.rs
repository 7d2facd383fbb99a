//! A compressed, transactional, append-only record log in one file.
