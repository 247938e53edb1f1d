"""The PDUs of IEEE 1722.1 and Milan, and their codec."""
