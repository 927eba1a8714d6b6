"""The help for connecting a mill: a first configuration, the tags on a broker, and a trial of each connection."""
