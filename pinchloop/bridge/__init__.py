"""Live trackers: feeding one to the daemon, and fitting its frame to the rig's.

a source's text ─▶ Translator ─▶ Outbox ─▶ daemon
(stdin, serial,    (the parsers   (the newest
 MQTT, UDP)         of files)      of each user)
"""
