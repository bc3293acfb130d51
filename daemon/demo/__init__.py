"""The real daemon on the bundled grid, with a made-up storm and a simulated control room."""
