description: The pack of a dry run that names none. Include it after pipeline; it does not run alone.
args:
  usual_cells: {default: null, type: int, help: a dry run's number of cells unless cells is given}

# Real hardware gets no such default, because another cell's limits would not protect it.
pack:
  cell: generic_nmc
  cells: $(usual_cells)
