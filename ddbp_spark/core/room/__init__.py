"""The sell-out correction for cargo, where a departure is closed to whatever does not fit."""
