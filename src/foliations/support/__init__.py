"""What every stage uses: arrays, compiling, files, memory, threads, notes and wording."""
