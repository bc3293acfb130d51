"""The solved cases that an EMS saves into a folder, as the state of the grid."""
