"""How the processes talk: messages, sockets and keys."""
