"""pymemcache on its defaults, which send most writes with noreply. The argument is HOST:PORT."""

import sys
import unittest

from pymemcache import serde
from pymemcache.client.base import Client
from pymemcache.client.hash import HashClient
from pymemcache.exceptions import MemcacheClientError, MemcacheServerError

ADDRESS = sys.argv.pop()


class Defaults(unittest.TestCase):
    def setUp(self):
        self.c = Client(ADDRESS)
        self.addCleanup(self.c.close)
        self.assertTrue(self.c.flush_all(noreply=False))

    def test_writes_without_replies(self):
        self.c.set("k", "b")
        self.c.add("k", "no")
        self.c.replace("absent", "no")
        self.c.append("k", "c")
        self.c.prepend("k", "a")
        self.c.set_many({"x": "1", "y": "2", "z": "3"})
        self.c.delete_many(["x", "absent"])
        self.c.touch("y", -1)
        self.assertEqual({"k": b"abc", "z": b"3"}, self.c.get_many(["k", "absent", "x", "y", "z"]))

    def test_cas(self):
        self.assertIsNone(self.c.cas("k", "a", b"1"))
        self.c.set("k", "a")
        _, cas = self.c.gets("k")
        self.assertTrue(self.c.cas("k", "b", cas))
        self.assertFalse(self.c.cas("k", "c", cas))
        self.assertEqual(b"b", self.c.get("k"))

    def test_counters(self):
        self.assertIsNone(self.c.incr("n", 1))
        self.c.set("n", 9)
        self.assertEqual(10, self.c.incr("n", 1))
        self.assertEqual(7, self.c.decr("n", 3))
        self.c.set("n", "nine")
        self.assertRaises(MemcacheClientError, self.c.incr, "n", 1)

    def test_too_large(self):
        large = b"x" * (21 << 20)
        self.c.set("k", "small")
        self.c.set("k", large)
        self.assertEqual(b"small", self.c.get("k"))
        self.assertRaises(MemcacheServerError, self.c.set, "k", large, noreply=False)

    def test_stats_and_version(self):
        before = self.c.stats()
        self.c.get("absent")
        self.assertEqual(before[b"get_misses"] + 1, self.c.stats()[b"get_misses"])
        self.assertIsInstance(before[b"rusage_user"], float)
        self.assertGreater(self.c.stats("settings")[b"maxconns"], 0)
        self.assertEqual(before[b"version"], self.c.version())

    def test_objects_through_a_pool(self):
        c = HashClient([ADDRESS], serde=serde.pickle_serde, use_pooling=True)
        self.addCleanup(c.close)
        for value in [{"a": [1, None]}, 5, "é", b"\r\n"]:
            c.set("k", value)
            self.assertEqual(value, c.get("k"))


unittest.main()
