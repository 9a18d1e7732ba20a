"""The station's and the users' USRPs."""
