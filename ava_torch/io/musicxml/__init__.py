"""MusicXML, read straight into a `Score`."""
