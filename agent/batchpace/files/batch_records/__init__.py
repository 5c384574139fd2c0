"""Reads the records of a batch engine, an MES or a spreadsheet: what each batch did, where and when."""
