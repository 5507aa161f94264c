"""What every layer uses: errors, the clock, files, options, compiled kernels and the plugin registry."""
