"""The executables that a process keeps."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

Item = TypeVar("Item")


class Store(Generic[Item]):
    """The items used most recently, up to a total weight. Each is made once for all threads."""

    def __init__(self, capacity: int, weigh: Callable[[Item], int]) -> None:
        self.capacity, self._weigh = capacity, weigh
        self._items: OrderedDict[Hashable, Item] = OrderedDict()
        self._makers: WeakValueDictionary[Hashable, threading.Semaphore] = WeakValueDictionary()
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        """Whether the item is held or being made."""
        with self._lock:
            return key in self._items or key in self._makers

    def get(self, key: Hashable, make: Callable[[], Item]) -> Item:
        """If `make` fails, the next thread that wants the item tries for itself."""
        if (item := self._find(key)) is not None:
            return item
        with self._lock:
            turn = self._makers.setdefault(key, threading.Semaphore())
        with turn:
            if (item := self._find(key)) is None:
                self._add(key, item := make())
            return item

    def cache_clear(self) -> None:
        with self._lock:
            self._items.clear()

    def _find(self, key: Hashable) -> Item | None:
        with self._lock:
            if (item := self._items.get(key)) is not None:
                self._items.move_to_end(key)
            return item

    def _add(self, key: Hashable, item: Item) -> None:
        with self._lock:
            self._items[key] = item
            total = sum(map(self._weigh, self._items.values()))
            while total > self.capacity and len(self._items) > 1:
                total -= self._weigh(self._items.popitem(last=False)[1])
