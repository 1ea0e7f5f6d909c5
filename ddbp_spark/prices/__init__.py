"""Published prices with no JVM: the look-up and the exports, over delta-rs."""
