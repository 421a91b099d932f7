"""The version of Gridring, which the build and every node's status read from here."""

VERSION = "0.2.0"
