from .patchwise import patchwise_filter as patchwise_filter
