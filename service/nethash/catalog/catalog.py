"""What the use cases share: the database, the indexes and the hashing workers."""

import threading

from nethash.catalog.index.live import LiveIndexes
from nethash.catalog.settings import Settings
from nethash.catalog.workers.pool import HashingPool
from nethash.store.database import Database


class Catalog:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database())
        self.indexes = LiveIndexes(self.database)
        self.hashing = HashingPool(settings)
        # A large map takes a few hundred megabytes while it is made.
        self.map_turns = threading.BoundedSemaphore(2)

    def close(self) -> None:
        self.hashing.close()
        self.database.close()
