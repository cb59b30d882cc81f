"""Reads NGA's Compensated Phase History Data (CPHD), versions 1.0.1 and 1.1, with the quirks of its vendors."""
