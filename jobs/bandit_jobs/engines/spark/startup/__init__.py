"""Finding or starting a Spark session: Java, jars, versions and settings."""
