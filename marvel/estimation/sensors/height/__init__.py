"""The barometer, the rangefinder, and the vote on which of them to believe."""
