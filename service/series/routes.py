"""The routes of series and their observations."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["Series"])
