"""Judging a TeraFlowSDN by its own services and its routers' rules, apart from the driver."""

import json
import re


def _rules(holder, config):
    rules = (rule["custom"] for rule in holder[config]["config_rules"] if "custom" in rule)
    return {rule["resource_key"]: rule["resource_value"] for rule in rules}


class Network:
    """`api` is the address of its `/tfs-api`."""

    def __init__(self, http, api):
        self.http, self.api = http, api

    def _get(self, path, name):
        return self.http.get(f"{self.api}/{path}").raise_for_status().json()[name]

    def services(self):
        return {
            service["service_id"]["service_uuid"]["uuid"]: service
            for service in self._get("context/admin/services", "services")
        }

    def routers(self):
        return [_rules(router, "device_config") for router in self._get("devices", "devices")]

    def carried(self):
        """The delay of each reservation whose service is active, and whole at all its routers."""
        carried, routers = {}, self.routers()
        for uuid, service in self.services().items():
            attachment = re.compile(
                rf"/network_instance\[{uuid[-12:]}-NetInst]/interface\[(.+)\.1]"
            )
            whole = [
                f"/interface[{found[1]}]/subinterface[0]" in rules
                for rules in routers
                for found in filter(None, map(attachment.fullmatch, rules))
            ]
            is_active = service["service_status"]["service_status"] == "SERVICESTATUS_ACTIVE"
            if is_active and len(whole) >= 4 and all(whole):
                posted = _rules(service, "service_config")["running_ietf_slice"]
                [document] = json.loads(posted)["network-slice-services"]["slice-service"]
                microseconds = re.search(r'"bound": ?"(\d+)"', posted)[1]
                carried[document["description"].split()[1].split("/")[1]] = int(microseconds) / 1000
        return carried

    def leftovers(self):
        keys = (key for rules in self.routers() for key in rules)
        return [*self.services(), *(x for x in keys if x.startswith(("/network_i", "/interface[")))]
