"""The other end of a profile's protocol. It is made from the profile, so it cannot show that the profile is right."""
