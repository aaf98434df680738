"""From specs, the catalogue, files and plug-ins to codes."""
