"""Tables in text files and in the cells of workbooks."""
