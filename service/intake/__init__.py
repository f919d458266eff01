"""Bytes in, validated decimal columns out. Nothing here touches the database."""
