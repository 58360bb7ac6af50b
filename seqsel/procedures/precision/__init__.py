"""The procedure behind `what_if`: simulate until every interval is as tight as was asked."""
