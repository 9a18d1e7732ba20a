from mmimo import reference as reference
from mmimo.blocks.base import editor as editor
from mmimo.blocks.base.supervision import BlockError as BlockError
from mmimo.blocks.base.supervision import run as run
from mmimo.blocks.base.supervision import supervise as supervise
from mmimo.blocks.control.gain_tracker import gain_tracker as gain_tracker
from mmimo.blocks.control.pilot_controller import pilot_controller as pilot_controller
from mmimo.blocks.control.reciprocity_calibrator import (
    reciprocity_calibrator as reciprocity_calibrator,
)
from mmimo.blocks.display.link_window import link_window as link_window
from mmimo.blocks.hosts.array_combiner import array_combiner as array_combiner
from mmimo.blocks.hosts.array_host import array_host as array_host
from mmimo.blocks.radio.antenna_joiner import antenna_joiner as antenna_joiner
from mmimo.blocks.radio.usrp import prepare_radios as prepare_radios
from mmimo.blocks.radio.usrp_array import usrp_array as usrp_array
from mmimo.blocks.receive.channel_estimator import channel_estimator as channel_estimator
from mmimo.blocks.receive.downlink_packet_receiver import (
    downlink_packet_receiver as downlink_packet_receiver,
)
from mmimo.blocks.receive.downlink_receiver import downlink_receiver as downlink_receiver
from mmimo.blocks.receive.frame_gatherer import frame_gatherer as frame_gatherer
from mmimo.blocks.receive.packet_decoder import packet_decoder as packet_decoder
from mmimo.blocks.receive.packet_receiver import packet_receiver as packet_receiver
from mmimo.blocks.receive.soft_demapper import soft_demapper as soft_demapper
from mmimo.blocks.receive.uplink_detector import uplink_detector as uplink_detector
from mmimo.blocks.receive.uplink_receiver import uplink_receiver as uplink_receiver
from mmimo.blocks.record.estimate_sink import estimate_sink as estimate_sink
from mmimo.blocks.record.sigmf_sink import sigmf_sink as sigmf_sink
from mmimo.blocks.record.sigmf_source import sigmf_source as sigmf_source
from mmimo.blocks.simulate.array_channel import array_channel as array_channel
from mmimo.blocks.simulate.downlink_channel import downlink_channel as downlink_channel
from mmimo.blocks.simulate.error_probe import error_probe as error_probe
from mmimo.blocks.simulate.simulated_users import simulated_users as simulated_users
from mmimo.blocks.simulate.symbol_probe import symbol_probe as symbol_probe
from mmimo.blocks.simulate.symbol_source import symbol_source as symbol_source
from mmimo.blocks.streams.codec import fec_codec as fec_codec
from mmimo.blocks.streams.plan_follower import plan_message as plan_message
from mmimo.blocks.transmit.beacon_source import beacon_source as beacon_source
from mmimo.blocks.transmit.downlink_packet_sender import (
    downlink_packet_sender as downlink_packet_sender,
)
from mmimo.blocks.transmit.downlink_precoder import downlink_precoder as downlink_precoder
from mmimo.blocks.transmit.packet_ending import end_when_sent as end_when_sent
from mmimo.blocks.transmit.packet_sender import packet_sender as packet_sender
from mmimo.blocks.transmit.pilot_injector import pilot_injector as pilot_injector
from mmimo.blocks.transmit.synced_injector import synced_injector as synced_injector
from mmimo.blocks.transmit.synced_packet_sender import synced_packet_sender as synced_packet_sender
from mmimo.channels import ChainMismatch as ChainMismatch
from mmimo.channels import ClusteredFading as ClusteredFading
from mmimo.channels import Fading as Fading
from mmimo.channels import Impairments as Impairments
from mmimo.channels import RayleighFading as RayleighFading
from mmimo.channels import ReplayedChannel as ReplayedChannel
from mmimo.channels import ReplayedPaths as ReplayedPaths
from mmimo.channels import ScatteringFading as ScatteringFading
from mmimo.channels import TimeVaryingFading as TimeVaryingFading
from mmimo.channels import load_channel as load_channel
from mmimo.core.checks import InputError as InputError
from mmimo.core.paper import PAPER_GAINS as PAPER_GAINS
from mmimo.design import design_pilots as design_pilots
from mmimo.design import pilots_needed as pilots_needed
from mmimo.design import relaxed_bound as relaxed_bound
from mmimo.design import update_user as update_user
from mmimo.estimation import Estimate as Estimate
from mmimo.estimation import Estimator as Estimator
from mmimo.estimation import make_estimator as make_estimator
from mmimo.files import GainTable as GainTable
from mmimo.files import design_pilots_from_file as design_pilots_from_file
from mmimo.files import export_plan as export_plan
from mmimo.files import load_gains as load_gains
from mmimo.frame import FrameFormat as FrameFormat
from mmimo.learning import estimate_gains as estimate_gains
from mmimo.learning import estimate_profiles as estimate_profiles
from mmimo.link import Calibration as Calibration
from mmimo.link import Detection as Detection
from mmimo.link import calibrate as calibrate
from mmimo.link import detect as detect
from mmimo.link import precode as precode
from mmimo.link import precoding_weights as precoding_weights
from mmimo.link import sounding_plan as sounding_plan
from mmimo.link.constellations import soft_bits as soft_bits
from mmimo.packets.codec import Codec as Codec
from mmimo.packets.decoder import PacketDecoder as PacketDecoder
from mmimo.packets.encoder import PacketEncoder as PacketEncoder
from mmimo.plan import PilotPlan as PilotPlan
from mmimo.recordings import Recording as Recording
from mmimo.recordings import RecordingWriter as RecordingWriter
from mmimo.recordings import estimate_recording as estimate_recording
from mmimo.recordings import open_recording as open_recording

__version__: str
