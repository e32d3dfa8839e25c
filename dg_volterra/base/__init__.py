"""What every layer needs and none owns: MPI helpers, array helpers and the compile caches."""
