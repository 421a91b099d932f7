"""A DNP3 master on opendnp3, as a program: JSON lines in and out. It shares no code with ours."""

import json
import os
import queue
import sys
import threading
import time

import opendnp3 as dnp3

port, authority, certificate, key, listens, poll_ms = json.loads(sys.argv[1])
speaking, answers = threading.Lock(), queue.Queue()
ONLINE = 1


def say(**news):
    with speaking:
        print(json.dumps(news), flush=True)


class Values(dnp3.ISOEHandler):
    def Process(self, info, values):
        for it in values:
            is_status = isinstance(it, dnp3.IndexedAnalogOutputStatus)
            if is_status or isinstance(it, dnp3.IndexedAnalog | dnp3.IndexedBinary):
                is_good = it.value.flags.value & 0x7F == ONLINE
                address = f"status {it.index}" if is_status else it.index
                say(address=address, value=float(it.value.value) if is_good else None)

    def BeginFragment(self, info):
        pass

    def EndFragment(self, info):
        pass


class Application(dnp3.IMasterApplication):
    pass


def milliseconds(count):
    return dnp3.TimeDuration.Milliseconds(count)


manager, values, application = dnp3.DNP3Manager(1), Values(), Application()
quiet, endpoint = dnp3.LogLevels(0), dnp3.IPEndpoint("127.0.0.1", port)
tls = [dnp3.TLSConfig(authority, certificate, key)] if authority else []
if listens:
    add = manager.AddTLSServer if tls else manager.AddTCPServer
    channel = add("m", quiet, dnp3.ServerAcceptMode.CloseExisting, endpoint, *tls, None)
else:
    add = manager.AddTLSClient if tls else manager.AddTCPClient
    retry = dnp3.ChannelRetry(milliseconds(200), milliseconds(500))
    retry.reconnectDelay = milliseconds(200)
    channel = add("m", quiet, retry, [endpoint], "127.0.0.1", *tls, None)
stack = dnp3.MasterStackConfig()
stack.link.LocalAddr, stack.link.RemoteAddr = 1, 10
stack.master.taskStartTimeout = milliseconds(1500)
master = channel.AddMaster("m", values, application, stack)
if poll_ms:  # After its first poll of all, it learns only by events.
    master.AddClassScan(dnp3.ClassField.AllEventClasses(), milliseconds(poll_ms), values)
    every_status = dnp3.GroupVariationID(40, 1)
    master.AddAllObjectsScan(every_status, milliseconds(5 * poll_ms), values)
master.Enable()


def on_result(result):
    statuses = [it.status for it in result.to_list()]
    is_done = result.summary == dnp3.TaskCompletion.SUCCESS
    answers.put(is_done and statuses == [dnp3.CommandStatus.SUCCESS])


for line in sys.stdin:
    asked = json.loads(line)
    if isinstance(value := asked["value"], bool):
        way = dnp3.OperationType.LATCH_ON if value else dnp3.OperationType.LATCH_OFF
        command = dnp3.ControlRelayOutputBlock(way)
    else:
        command = dnp3.AnalogOutputInt32(round(value))
    sent_at_s = time.monotonic()
    operate = master.SelectAndOperate if asked.get("select") else master.DirectOperate
    operate(command, asked["address"], on_result)
    say(taken=answers.get(), sent_at_s=sent_at_s)
os._exit(0)
