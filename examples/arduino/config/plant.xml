<plant name="Arduino" version="1" scan="100ms">
  <logs path="../logs"/>

  <links>
    <firmata name="uno" port="auto"/>
  </links>

  <tags>
    <tag name="knob" description="Knob on A0" link="uno" pin="a:0:i" factor="100" unit="%" decimals="0">
      <generator shape="triangle" period="20s"/>
    </tag>
    <tag name="lamp" description="LED on pin 9" link="uno" pin="d:9:p" factor="100" unit="%" decimals="0"/>
    <!-- The pull-up holds the pin high, so a pressed button reads false. -->
    <tag name="pin2" link="uno" pin="d:2:u">
      <generator shape="sequence" values="true,true,true,false" period="8s"/>
    </tag>
    <tag name="button" description="Button on pin 2" expr="!pin2" type="bool"/>
    <tag name="warning" description="LED on pin 13" link="uno" pin="d:13:o">
      <generator shape="sequence" values="false"/>
    </tag>
  </tags>

  <adapters>
    <continuous tag="knob" to="lamp" write-on-start="true" hold="true"/>
  </adapters>

  <alarms>
    <alarm name="too-far" tags="knob" type="max" value="90" deadband="5" message="The knob is turned too far"
           on-raise="../scripts/warn.rhai" on-clear="../scripts/warn.rhai"/>
  </alarms>

  <screens fit="800x480">
    <screen name="Board" file="../ui/board.slint"/>
  </screens>
</plant>
